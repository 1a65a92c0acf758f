"""Planning a whole job."""
