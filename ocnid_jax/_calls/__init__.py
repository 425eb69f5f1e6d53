"""What the public calls share: reading their input, and running an engine on it."""
