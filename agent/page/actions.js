// What the page can change, each after a confirmation, and the files that it saves.

const may = scope => data.client?.scopes.some(held => held === scope || held === "admin");
const action = (label, act) => h("button", { key: label, type: "button", act }, label);
const field = (label, control) => h("label", {}, h("span", { class: "quiet" }, label), control);

// confirmed asks first. run is given the form's values, and what it returns is shown as the result.
function confirmed({ title, warning, verb, fields, run }) {
  const form = byId("confirm-form"), go = byId("confirm-go"), result = byId("confirm-result");
  byId("confirm-title").textContent = title;
  byId("confirm-body").replaceChildren(...present([h("p", {}, warning), fields]));
  result.replaceChildren();
  Object.assign(go, { textContent: verb, hidden: false, disabled: false });
  byId("confirm-cancel").textContent = "Cancel";

  const submit = form.onsubmit = async () => {
    go.disabled = true;
    byId("confirm-cancel").textContent = "Close";
    result.replaceChildren(state("quiet", "working"));
    const [done, outcome] = await run(Object.fromEntries(new FormData(form))).then(shown => [true, shown], error => [false, problem(error.message)]);
    refresh();
    if (form.onsubmit !== submit) return; // the dialog asks another question by now
    result.replaceChildren(...present([outcome]));
    Object.assign(go, { hidden: done, disabled: done });
  };
  byId("confirm").showModal();
}

const problem = words => h("p", { class: "bad" }, text(words));
const success = words => h("p", { class: "good" }, text(words));

function trunkActions({ name, disabled }) {
  const change = (verb, warning, done) => action(verb, () => confirmed({
    title: `${verb} the trunk ${name}?`, warning, verb,
    run: () => post(`v1/trunks/${encodeURIComponent(name)}/${verb.toLowerCase()}`).then(() => success(done)),
  }));

  return h("div", { id: "trunk-actions", class: "bar", key: "actions" },
    may("admin") && (disabled
      ? change("Enable", "It takes calls again, and registers if it should.", "The trunk is enabled.")
      : [
        change("Refresh", "Its row is read again, and it registers now if it should.", "The trunk is refreshed."),
        change("Disable", "It unregisters and takes no new calls, not even emergency calls. Calls that are up go on.", "The trunk is disabled."),
      ]),
    may("calls") && !disabled && action("Test call", () => testCall(name)),
    may("calls") && hangUp("End its calls", `End every call on ${name}?`, { trunk: name }));
}

const hangUp = (verb, title, chosen) => action(verb, () => confirmed({
  title, verb,
  warning: chosen.call_id ? "Both sides are cut off at once." : "Both sides of each call are cut off at once. Emergency calls go on, and new calls still pass.",
  run: () => post("v1/calls/hangup", chosen).then(({ ended, spared }) =>
    success(`Calls ended: ${count(ended.length)}.` + (spared.length > 0 ? ` Emergency calls left up: ${count(spared.length)}.` : ""))),
}));

function callActions({ call_id, from, user, emergency, outcome }) {
  const caller = user || from;
  return may("calls") && !outcome && h("div", { id: "call-actions", class: "bar", key: "actions" },
    hangUp("Hang up", emergency ? "End this EMERGENCY call?" : "End this call?", { call_id }),
    caller && hangUp("End the caller's calls", `End every call from ${caller}?`, { caller }));
}

const clearBudget = ({ budget, key }) => confirmed({
  title: `Clear ${key || "all calls"} in the budget ${budget}?`, verb: "Clear",
  warning: "Its lock is lifted and its counts are forgotten, so it can call again. If its password was stolen, change that first.",
  run: () => post("v1/budgets/clear", { budget, key }).then(() => success("It is cleared.")),
});

const testCall = trunk => confirmed({
  title: `Place a test call on ${trunk}?`, verb: "Call",
  warning: "This is a real call, which the carrier may bill. It carries no audio, and hangs up once it is answered.",
  fields: [field("Number", h("input", { name: "number", type: "tel", required: "" })), field("Caller's number (optional)", h("input", { name: "from", type: "tel" }))],
  async run({ number, from }) {
    const call = await post("v1/test-calls", { trunk, number, from });
    return [call.completed ? success("The call completed: " + call.outcome) : problem("The call failed: " + call.outcome), call.ladder?.length > 0 && ladder(call.ladder)];
  },
});

const switchOver = () => confirmed({
  title: "Switch over to the other node?", verb: "Switch over",
  warning: "The floating addresses move to the standby, which recovers the calls. Callers hear a gap. It waits a while for ringing calls, and those that still ring then are lost.",
  run: () => post("v1/ha/switchover").then(status => success(`This node is now ${spaced(status.state)}.`)),
});

// save fetches a file, since a plain link cannot send the token.
async function save(path, query, name) {
  const url = URL.createObjectURL(await (await request(withQuery(path, query))).blob());
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}
