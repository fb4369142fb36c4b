"""Proposals for the certifier, and Reach-iLQR. Nothing here is trusted."""
