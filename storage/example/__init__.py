"""The example project, on synthetic data."""
