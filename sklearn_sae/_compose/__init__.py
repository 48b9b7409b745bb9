"""The one place that looks into Pipelines, searches, wrappers and routing."""
