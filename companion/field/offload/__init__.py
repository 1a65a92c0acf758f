"""A fixed wing as a flying edge server (Zhan, Hu, Sui, Liu and Niyato 2020)."""
