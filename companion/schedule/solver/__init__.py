"""A sparse interior-point solver on numpy alone. It knows nothing of aircraft."""
