"""What a drive shows of the mounting: the steps that `mounting` takes."""
