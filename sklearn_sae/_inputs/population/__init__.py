"""The population: a census, cells or area means, in memory or in partitions."""
