"""Flight logs of every kind, read in bounded memory into one form: a `Track` on a half-second grid."""
