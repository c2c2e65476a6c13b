"""Which channels are the PV, the OP and the SP."""
