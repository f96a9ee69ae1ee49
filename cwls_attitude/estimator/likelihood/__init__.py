"""The one model of errors, Gaussian noise or an outlier, and how it is fitted and learned."""
