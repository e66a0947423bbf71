# docker build -t equilibrate .  &&  docker run --rm equilibrate
FROM docker.io/library/debian:13.1-slim

COPY scripts/install-system-packages /usr/local/sbin/
RUN install-system-packages ca-certificates python3.13-dev python3.13-venv \
    && rm -rf /var/lib/apt/lists/*

ENV LANG=C.UTF-8 PATH=/opt/venv/bin:$PATH VTK_DEFAULT_OPENGL_WINDOW=vtkEGLRenderWindow
COPY . /opt/source
# trame-vtklocal is optional, and would download unpinned code whenever a 3D view opens.
RUN python3.13 -m venv /opt/venv \
    && pip install --no-cache-dir --constraint /opt/source/constraints.txt \
        "/opt/source[binary,notebook,test]" \
    && pip uninstall --yes trame-vtklocal \
    && rm -rf /opt/source/build /opt/source/equilibrate.egg-info

RUN useradd --create-home --uid 1000 equilibrate
USER equilibrate
ENV HOME=/home/equilibrate
RUN mkdir /home/equilibrate/work && cp -r /opt/source/demos /home/equilibrate/work/
WORKDIR /home/equilibrate/work

# Fill the caches of FFCx, Numba and Matplotlib, in 2D and in 3D.
RUN python /opt/source/docker/warm_caches.py

CMD ["equilibrate", "example", "cook", "--out", "results/cook"]
