"""Route, node, power curve and plan."""
