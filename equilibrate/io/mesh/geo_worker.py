"""The program that meshes a .geo script: `python geo_worker.py SCRIPT.geo OUTPUT.msh`."""

import sys

NO_GMSH = 69  # EX_UNAVAILABLE of sysexits.h

_SAVE_OPTIONS = {"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 1, "Mesh.SaveAll": 1}


def main(script: str, output: str) -> None:
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except Exception as error:
        print(error, file=sys.stderr)
        sys.exit(NO_GMSH)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    try:
        # Unlike gmsh.open, the parser does not also run SCRIPT.geo.opt.
        gmsh.parser.parse(script)
        gmsh.model.geo.synchronize()
        gmsh.model.occ.synchronize()
        dim = gmsh.model.getDimension()
        if dim < 2:
            raise ValueError("it defines no surface or volume")
        if len(gmsh.model.mesh.getElementTypes(dim)) == 0:
            gmsh.model.mesh.generate(dim)
        for name, value in _SAVE_OPTIONS.items():
            gmsh.option.setNumber(name, value)
        gmsh.write(output)
    except Exception as error:
        sys.exit(str(error))
    for line in gmsh.logger.get():
        if line.startswith("Error"):
            sys.exit(line)


if __name__ == "__main__":
    main(*sys.argv[1:])
