"""Who may connect: the certificates of the server and its clients, and their users."""
