"""The methods that C-WLS is compared with. They share no code with `cwls_attitude.solver`."""
