"""Reading stim's circuits, detector error models and shot files, and finding their structure."""
