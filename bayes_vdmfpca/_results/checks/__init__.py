"""The model against its own data. These say nothing about convergence."""
