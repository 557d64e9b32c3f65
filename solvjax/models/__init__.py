"""One model a file or folder: its likelihood, fit, sampler and quantile."""
