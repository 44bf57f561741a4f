"""`Fit`, its parts and its checks, and the tables behind figures and reports."""
