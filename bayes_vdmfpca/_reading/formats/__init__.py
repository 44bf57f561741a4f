"""From files to tables: one module a format."""
