"""Speed and quality, always beside a peer in the same run, with the answers compared."""
