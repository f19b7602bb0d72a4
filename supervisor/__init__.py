"""The nitropilot service."""
