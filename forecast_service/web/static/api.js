// Requests to the public API. One that is refused for its token asks for one, and is sent again.

import { askForToken } from "./token.js";

const TOKEN_KEY = `forecast-token ${location.pathname}`; // a proxy may serve several services on one host
// A service that hangs must show soon, but a country's data may take a while to make, and its plans longer.
const patienceMs = (method, path) => (path === "overview" ? 30_000 : method === "GET" ? 180_000 : 900_000);

export class ApiError extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

export const get = async (path) => (await send("GET", path)).json();

export const getFile = async (path) => (await send("GET", path)).blob();

export async function write(method, path, body) {
  if (!sessionStorage.getItem(TOKEN_KEY)) await renewToken("This change needs the service's write token.");
  const response = await send(method, path, body);
  return response.status === 204 ? null : response.json();
}

async function send(method, path, body) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN_KEY);
    const response = await request(method, path, body, token);
    if (response.ok) return response;
    if (![401, 403].includes(response.status)) throw new ApiError(await reason(response), response.status);
    if (sessionStorage.getItem(TOKEN_KEY) !== token) continue; // another request has asked meanwhile
    const needed = method === "GET" ? "Reading needs a token." : "This change needs the write token.";
    await renewToken(token ? `That token was refused. ${needed}` : needed);
  }
}

async function request(method, path, body, token) {
  const headers = {};
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  try {
    const signal = AbortSignal.timeout(patienceMs(method, path));
    return await fetch(`api/v1/${path}`, { method, headers, body: body && JSON.stringify(body), signal });
  } catch {
    throw new ApiError("The service does not answer.");
  }
}

async function renewToken(why) {
  const token = await askForToken(why);
  if (!token) throw new ApiError("No token was given.", 401);
  keepToken(token);
}

async function reason(response) {
  const problem = await response.json().catch(() => null);
  return typeof problem?.detail === "string" ? problem.detail : `The service answered ${response.status}.`;
}
