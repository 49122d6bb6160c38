"""How the subjects were drawn: covariances, null distributions, and tables drawn under the null."""
