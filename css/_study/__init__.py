"""Running a study, on local workers or a cluster."""
