"""Log readers, the power-curve fit and the measuring campaign."""
