"""Reports as single HTML files: of a run's results, and of studies, calibrations and plate solutions."""
