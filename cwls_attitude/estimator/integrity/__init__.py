"""Whether the likeliest attitude may be published, and with what covariance."""
