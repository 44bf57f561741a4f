"""The quick first fit, and the choices that it makes."""
