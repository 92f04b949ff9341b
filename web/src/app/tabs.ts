/** All of a browser's tabs share one sign-in, so each tells the others when it changes. */

import { checkSession } from "../api/cache";

const channel = new BroadcastChannel("cubemill.session");
channel.onmessage = checkSession;

export const announceSession = () => channel.postMessage(null);
