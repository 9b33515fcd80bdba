"""Taking a look from another picture: the plan's map, cleaned; toning, swatches and regions."""
