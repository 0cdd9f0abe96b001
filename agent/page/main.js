// Signing in, asking the daemon again and again, and the dialog.

const interval = 1500;
const question = { search: "", trunks: 0, recent: 0, failed: false };
let data, detail, timer, paused = false, turn = 0;

async function request(path, options) {
  const response = await fetch(path, { ...options, headers: { Authorization: "Bearer " + headerText(sessionStorage.token) } });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

const withQuery = (path, query) => `${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value))}`;
const get = async (path, query) => (await request(withQuery(path, query), { signal: AbortSignal.timeout(10000) })).json();
const post = async (path, body = {}) => (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

const draw = () => patch(byId("main"), overview(data));

// headerText spells UTF-8 in the one-byte characters that fetch sends unchanged.
const headerText = words => String.fromCharCode(...new TextEncoder().encode(words));

function setSignedIn(signedIn) {
  for (const id of ["main", "search", "pause", "link"]) byId(id).hidden = !signedIn;
  byId("sign-in").hidden = signedIn;
  if (signedIn) return;
  forget();
  byId("token").focus();
}

// forget drops what one token was shown, before another is used.
function forget() {
  storedAnswer = {};
  byId("detail").close();
  byId("confirm").close();
  byId("main").replaceChildren();
  byId("host").textContent = "";
}

function setLink(tone, words) {
  byId("main").classList.toggle("stale", tone === "bad");
  patch(byId("link"), [state(tone, words)]);
}

async function refresh() {
  clearTimeout(timer);
  if (!sessionStorage.token) return setSignedIn(false);
  const mine = ++turn;
  try {
    const answer = await get("page/data", question);
    if (mine !== turn) return;
    data = answer;
    setSignedIn(true);
    setLink(paused ? "quiet" : "good", paused ? "paused" : "live");
    document.title = data.host ? `pbxmate on ${data.host}` : "pbxmate";
    byId("host").textContent = data.client?.domains?.join(", ") ?? data.host;
    draw();
    await refreshDetail();
  } catch (error) {
    if (mine !== turn) return;
    if (error.status === 401 || error.status === 403) {
      delete sessionStorage.token;
      byId("refused").textContent = error.status === 401 ? "That token was refused." : `That token was refused: ${error.message}.`;
      return setSignedIn(false);
    }
    byId("link").hidden = false;
    setLink("bad", data ? `no answer since ${clock(data.now)}` : "no answer");
  }
  if (mine === turn && !paused && !document.hidden) timer = setTimeout(refresh, interval);
}

function ask(changes) {
  Object.assign(question, changes);
  refresh();
}

// show opens the dialog. describe is asked again with each new answer.
function show(title, describe) {
  detail = { describe };
  byId("detail-title").textContent = title;
  byId("detail-body").replaceChildren();
  byId("pcap").hidden = true;
  byId("detail").showModal();
  refreshDetail();
}

async function refreshDetail() {
  const shown = detail;
  if (!byId("detail").open) return;
  const { body, callID, last = Infinity } = shown.describe(data);
  if (callID && may("trace")) {
    try {
      // What was drawn stays, even when the daemon has overwritten it since.
      const fresh = await get("v1/ladder", { call_id: callID }), start = new Date(fresh[0].time);
      shown.messages = [...(shown.messages ?? []).filter(message => new Date(message.time) < start), ...fresh].slice(-last);
      shown.savable = callID;
    } catch (error) {
      shown.problem = error.message;
      shown.savable = null;
    }
  }
  if (shown !== detail) return;
  byId("pcap").hidden = !shown.savable;
  patch(byId("detail-body"), [body, shown.messages ? ladder(shown.messages) : shown.problem && h("p", { class: "quiet" }, shown.problem)]);
}

// The token comes in the fragment, which no server sees, and leaves the address bar at once.
function takeToken() {
  const [, token] = location.hash.match(/^#token=(.+)/) ?? [];
  if (token) {
    forget();
    history.replaceState(null, "", location.pathname);
    sessionStorage.token = new URLSearchParams("token=" + token.replaceAll("+", "%2B")).get("token");
  }
  refresh();
}

addEventListener("hashchange", takeToken);
addEventListener("visibilitychange", () => document.hidden || paused || refresh());
addEventListener("click", event => {
  const selecting = !getSelection().isCollapsed && !event.target.closest("button");
  if (!selecting) event.composedPath().find(element => element.act)?.act();
});
addEventListener("keydown", event => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  byId("search").focus();
});
addEventListener("submit", event => event.target.method === "dialog" || event.preventDefault());
byId("confirm-cancel").addEventListener("click", () => byId("confirm").close());
byId("pcap").addEventListener("click", () => save("v1/ladder.pcap", { call_id: detail.savable }, "call.pcap").catch(refreshDetail));
byId("sign-in").addEventListener("submit", () => {
  sessionStorage.token = byId("token").value.trim();
  byId("token").value = byId("refused").textContent = "";
  refresh();
});
byId("search").addEventListener("input", () => {
  Object.assign(question, { search: byId("search").value, trunks: 0, recent: 0 });
  clearTimeout(timer);
  timer = setTimeout(refresh, 200);
});
byId("pause").addEventListener("click", () => {
  byId("pause").setAttribute("aria-pressed", paused = !paused);
  refresh();
});
takeToken();
