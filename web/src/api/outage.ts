/** Notice when a server that was down is back. */

const PROBE_MS = 2000;

/** `/health` would not do: it fails while the broker is down, although pages load. */
export const serverIsUp = () =>
  fetch("/v1/session", { signal: AbortSignal.timeout(5 * PROBE_MS) }).then(
    ({ status }) => status < 500,
    () => false,
  );

async function probeUntilUp() {
  do await new Promise((resolve) => setTimeout(resolve, PROBE_MS));
  while (!(await serverIsUp()));
}

let waiting: Promise<void> | undefined;

/** Resolves once the server answers. All who wait share one probe. */
export function serverIsBack(): Promise<void> {
  waiting ??= probeUntilUp().finally(() => {
    waiting = undefined;
  });
  return waiting;
}
