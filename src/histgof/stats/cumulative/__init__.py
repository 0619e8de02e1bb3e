"""The Kolmogorov-Smirnov and Anderson-Darling tests."""
