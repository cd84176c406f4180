def optimize(program):
    return program
