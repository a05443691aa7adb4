"""Running a study, on local workers or a cluster. `css._experiments` defines its terms."""
