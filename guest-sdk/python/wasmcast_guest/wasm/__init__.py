"""What makes Python ordinary inside a component. It all runs at build time, and stays in the snapshot."""
