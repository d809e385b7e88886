"""The paper's system model, its methods and baselines."""
