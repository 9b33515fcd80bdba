"""The kernel between clouds of one to three dimensions, in time linear in their sizes."""
