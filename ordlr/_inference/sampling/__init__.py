"""How the subjects were drawn: covariances, null laws, and tables drawn under the null."""
