"""The sections of the report on a cohort. Each function takes a `Study`, and yields `Section`s."""
