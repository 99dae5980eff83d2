"""The figures. Only this package uses matplotlib, and it imports that on first use."""
