"""The OPC UA server that operators use."""
