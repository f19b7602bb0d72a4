"""The soft PLC: a simulated plant behind Modbus TCP and OPC UA."""
