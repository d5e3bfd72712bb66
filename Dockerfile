# Node, and the shared libraries that it links. It brings its own time zones and root certificates.
# Each step can fail the build, since an image without its libraries would fail only in a pod.
FROM node:24-slim AS node
RUN linked=$(ldd /usr/local/bin/node) && ! echo "$linked" | grep 'not found' && libraries=$(echo "$linked" | grep -o '/[^ ]*') && mkdir /runtime && cp --parents --dereference /usr/local/bin/node $libraries /runtime

# The bundle is the same for every platform, so it is built once, on the builder's own.
FROM --platform=$BUILDPLATFORM node:24-slim AS build
WORKDIR /src
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts/build.js scripts/close-scopes.js scripts/
COPY src src/
RUN node scripts/build.js

FROM scratch
COPY --from=node /runtime /
COPY --from=build /src/dist /app
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/node", "/app/dimtable.js"]
