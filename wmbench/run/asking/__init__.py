"""What a user asks for: flags, configs and the plugins that they name."""
