"""Token volume at corpus scale: exact, resumable, on one machine or a cluster."""
