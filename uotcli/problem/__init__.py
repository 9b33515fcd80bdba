"""The mathematics, with no files and no printing: measures, costs, penalties, the certificate and checked inputs."""
