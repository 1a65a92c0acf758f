"""Ground-side planners: tour, offload and hover."""
