// What the page shows, as functions of the daemon's answer.

const tones = {
  master: "good", registered: "good", up: "good", answered: "good", connected: "good", healthy: "good", reachable: "good",
  registering: "warn", resting: "warn", ringing: "warn", calling: "warn", draining: "warn", masked: "warn", silent: "warn",
  used_up: "warn", locked: "bad", fault: "bad", failed: "bad", down: "bad", disconnected: "bad", failing: "bad", unreachable: "bad",
};
const badge = word => state(tones[word] ?? "quiet", word);

const section = (id, title, controls, ...body) =>
  h("section", { id, key: id, "aria-label": title }, h("div", { class: "bar" }, h("h2", {}, title), controls), body);

const tile = (title, headline, detail, tone = "") =>
  h("div", { class: "tile", key: title }, h("span", { class: "quiet" }, title), h("strong", { class: tone }, headline), note(detail));

function tiles({ ha, edge, freeswitch, troubled, version, started, now }) {
  const master = ha?.peers?.find(peer => peer.state === "master");
  return h("div", { class: "tiles", key: "tiles" },
    ha && tile("This node", spaced(ha.state), ha.state === "master" ? "for " + span(ha.since, now) : master ? "the master is " + master.address : "no master is heard", tones[ha.state]),
    edge && tile("Trunks", count(edge.trunk_count), troubled ? state("bad", count(troubled) + " in trouble") : "none in trouble"),
    edge && tile("Calls", count(edge.call_count), edge.draining ? "draining: new calls are refused" : edge.active ? "in progress" : "standing by", edge.draining ? "warn" : ""),
    freeswitch && tile("FreeSWITCH", freeswitch.connected ? "connected" : "down", freeswitch.error ?? (freeswitch.address && count(freeswitch.legs) + " legs"), freeswitch.connected ? "good" : "bad"),
    edge?.database && tile("Database", edge.database.error ? "down" : "read", edge.database.error ?? `${count(edge.database.problems?.length ?? 0)} rows skipped`, edge.database.error ? "bad" : "good"),
    edge?.cluster && tile("Cluster", edge.cluster.connected ? edge.cluster.nodes.length + " nodes" : "cut off", edge.cluster.error, edge.cluster.connected ? "good" : "bad"),
    tile("Running for", span(started, now), "version " + version));
}

// notices are the faults of the daemon itself.
function notices({ config, call_records: records }) {
  const lines = present([
    config?.refused && [state("bad", `The reload at ${clock(config.refused_at)} was refused, so the old configuration runs.`), note(config.refused)],
    config?.edited && [state("warn", "The configuration was edited and not reloaded."), note(config.edited.join(", "))],
    config?.need_restart && [state("warn", "Some changes wait for a restart."), note(config.need_restart.join(", "))],
    records?.error && [state("bad", `Call records are being lost, ${count(records.lost)} so far.`), note(records.error)],
  ].map(line => line && h("div", {}, line)));
  return lines.length > 0 && section("notices", "Needs attention", null, lines);
}

function failover({ ha }) {
  const list = (items, line) => items?.length > 0 && items.map(item => h("div", {}, line(item)));
  const lost = calls => Object.entries(calls?.lost ?? {}).map(([reason, count]) => `${count} ended: ${spaced(reason)}`).join(", ");
  const recovery = ({ recovery }) => recovery && [
    recovery.calls ? `${recovery.calls.recovered} calls, ${recovery.legs} legs` : `${recovery.legs} legs`,
    note(recovery.error ?? ((!recovery.done || recovery.calls?.pending > 0) && "under way")),
    note(lost(recovery.calls)),
  ];
  return section("failover", "Failover", may("admin") && ha.state === "master" && action("Switch over", switchOver),
    facts({
      "This node": [badge(ha.state), ha.maintenance && " (in maintenance)", note(ha.reason), note(ha.unfit), note(ha.recovery_problem)],
      Addresses: [ha.addresses.join(", "), ha.serving ? " (on this node)" : " (not on this node)"],
      Peers: list(ha.peers, peer => [badge(peer.state), " ", peer.address]),
      Witnesses: list(ha.witnesses, witness => [badge(witness.reachable ? "reachable" : "unreachable"), " ", witness.address]),
      Checks: list(ha.checks, check => [badge(check.healthy ? "healthy" : "failing"), " ", text(check.name), note(check.error)]),
    }),
    table((ha.transitions ?? []).slice(-8).reverse(), change => change.time, {
      When: change => clock(change.time), Change: change => [spaced(change.from), " → ", badge(change.to)], Why: change => text(change.reason), Recovered: recovery,
    }));
}

function pager(name, { total, offset, rows }) {
  if (rows.length === total) return null;
  const turn = (label, to, possible) => h("button", { key: label, "aria-disabled": !possible, act: () => possible && ask({ [name]: to }) }, label);
  return [
    h("span", { class: "quiet", key: "range" }, `${count(offset + 1)}–${count(offset + rows.length)} of ${count(total)}`),
    turn("Previous", offset - pageRows, offset > 0), turn("Next", offset + pageRows, offset + rows.length < total),
  ];
}

const pageRows = 25;
const nothing = words => question.search ? "Nothing matches the search." : words;

const registration = ({ disabled, registration }) =>
  disabled ? badge("disabled") : registration ? [badge(registration.state), note(registration.reason)] : h("span", { class: "quiet" }, "not needed");

// A peer that nothing has been heard from is only presumed to be up.
const reachability = peer => peer.state === "up" && !peer.last_heard ? state("quiet", "not heard yet") : badge(peer.state);
const trouble = peer => note(peer.reason ?? peer.servers?.find(server => server.reason)?.reason);
const gateways = trunk => trunk.gateways?.map(gateway => h("div", {}, reachability(gateway), " ", text(gateway.address), trouble(gateway)));

const use = (label, used, most) => most > 0 &&
  h("div", { class: "use" }, h("meter", { "aria-label": label, value: used, max: most, low: most * 0.8, high: most - 0.01, optimum: 0 }), `${count(used)} of ${count(most)} ${label}`);

const limits = trunk => [
  use("calls", trunk.cluster_calls ?? trunk.calls, trunk.max_calls) || h("div", {}, count(trunk.calls) + (trunk.calls === 1 ? " call" : " calls")),
  Object.entries(trunk.rates ?? {}).map(([period, rate]) => use("a " + period, rate.calls, rate.max)),
];

const trunks = ({ trunks }) => section("trunks", "Trunks", pager("trunks", trunks),
  table(trunks.rows, trunk => trunk.name, {
    Trunk: trunk => text(trunk.name), Domain: trunk => text(trunk.domain), Registration: registration, Gateways: gateways, Use: limits,
  }, nothing("No trunk is configured."), showTrunk));

const pbxs = ({ edge, now }) => edge.pbxs?.length > 0 && section("pbxs", "PBXs", null,
  table(edge.pbxs, pbx => pbx.name, {
    PBX: pbx => text(pbx.name), Address: pbx => text(pbx.address), State: pbx => [reachability(pbx), trouble(pbx)],
    "Last heard": pbx => pbx.last_heard ? span(pbx.last_heard, now) + " ago" : "–", Use: limits,
  }));

const budgetUse = (label, used, most) => use(label, used, most) || h("div", {}, `${count(used)} ${label}`);

const budgets = ({ budgets }) => budgets?.total > 0 && section("budgets", "Budgets",
  budgets.total > budgets.rows.length && h("span", { class: "quiet" }, `the first ${budgets.rows.length} of ${count(budgets.total)}`),
  table(budgets.rows, account => account.budget + "\n" + account.key, {
    Budget: account => text(account.budget), Key: account => text(account.key) || "all calls",
    State: account => [badge(account.state), note(account.limit)],
    Use: account => ["calls", "attempts", "minutes"].map(unit => budgetUse(unit, account[unit], account["max_" + unit])),
    ...may("admin") && { Change: account => action("Clear", () => clearBudget(account)) },
  }));

const relaySets = relay => relay.sets.map(({ set, weight, disabled }) => `${set} (${disabled ? "disabled" : "weight " + weight})`).join(", ") || "removed";
const relays = ({ edge }) => edge.media && section("relays", "Media relays",
  edge.media.one_way_calls > 0 && state("warn", count(edge.media.one_way_calls) + " with one-way audio"),
  table(edge.media.relays, relay => relay.address, {
    Relay: relay => text(relay.address), Sets: relaySets, State: relay => [badge(relay.state), note(relay.reason)],
    Sessions: relay => count(relay.sessions), Failures: relay => count(relay.failures),
  }));

const stream = ({ packets, quality }) =>
  [count(packets) + " packets", note(quality && `${count(quality.lost)} lost, jitter ${quality.jitter_ms} ms, MOS ${quality.mos ?? "unknown"}`)];
const mediaFacts = media => media && {
  Media: [media.relay ? text(media.relay) : "direct", media.srtp && ", SRTP", note(media.fallback)],
  "From the PBX": media.from_pbx && stream(media.from_pbx), "From the carrier": media.from_carrier && stream(media.from_carrier),
};

const refusedSources = ({ edge }) => edge.refused_sources?.length > 0 && section("strangers", "Refused sources", null,
  table(edge.refused_sources, source => source.address, {
    Address: source => [text(source.address), note(source.user_agent)],
    Refused: source => [count(source.requests), note("last at " + clock(source.last))],
    Request: source => [text(source.method), " from ", text(source.from) || "nobody", " to ", text(source.to) || "nobody"], Fix: source => text(source.fix),
  }));

function skippedRows({ edge }) {
  const all = edge.database?.problems ?? [], shown = all.filter(skipped => found(skipped.row, skipped.table));
  return all.length > 0 && section("skipped", "Skipped rows", shown.length > pageRows && h("span", { class: "quiet" }, `the first ${pageRows} of ${count(shown.length)}`),
    table(shown.slice(0, pageRows), () => undefined, {
      Row: skipped => text(skipped.row), Table: skipped => text(skipped.table), Why: skipped => text(skipped.reason),
    }, nothing()));
}

const callKey = call => call.call_id + call.direction + call.started;
const callColumns = {
  From: call => [text(call.from), note(call.from_name)],
  To: call => text(call.to),
  Trunk: call => [call.direction === "inbound" ? "in " : "out ", text(call.trunk)],
};
const ending = call => [state(tones[call.outcome] ?? "quiet", call.outcome), note(why(call)), call.media?.one_way && state("warn", "one-way audio")];
const why = ({ status, cause = "", detail }) => detail?.startsWith(status + " ") ? detail : `${status} ${spaced(cause)}${detail ? ": " + detail : ""}`;

const endedColumns = {
  Ended: call => clock(call.ended), ...callColumns, Outcome: ending, Talk: call => call.answered ? span(call.answered, call.ended) : "–",
};

const liveCalls = ({ live, now }) => section("live", "Live calls",
  live.total > live.rows.length && h("span", { class: "quiet" }, `the newest ${live.rows.length} of ${count(live.total)}`),
  table(live.rows, callKey, {
    Started: call => clock(call.started), ...callColumns, State: call => badge(call.state), For: call => span(call.answered ?? call.started, now),
  }, nothing("No call is in progress."), showCall));

const recentCalls = ({ recent }) => section("recent", "Recent calls",
  [pager("recent", recent), h("button", { id: "failed", key: "failed", "aria-pressed": !!question.failed, act: () => ask({ failed: !question.failed, recent: 0 }) }, "Only failed")],
  table(recent.rows, callKey, endedColumns, nothing(question.failed ? "No call has failed." : "No call has ended yet."), showCall));

const party = who => who && [text(who.withheld ? "withheld" : who.number), !who.withheld && note(who.name)];
const found = (...words) => words.some(word => word?.toLowerCase().includes(question.search.trim().toLowerCase()));
const unknown = "FreeSWITCH does not answer.";

function parkingSlots({ slots, now }) {
  const taken = slots?.filter(slot => slot.call), shown = taken?.filter(slot => found(slot.slot, slot.domain, slot.caller?.number, slot.caller?.name));
  return section("parking", "Parking slots", slots && h("span", { class: "quiet" }, `${count(taken.length)} in use`),
    table(shown?.slice(0, 100), slot => slot.slot + "@" + slot.domain, {
      Slot: slot => [text(slot.slot), note(slot.domain)], Caller: slot => party(slot.caller), "Parked by": slot => text(slot.parker), For: slot => span(slot.since, now),
    }, slots ? nothing("Every slot is free.") : unknown));
}

function maskedCalls({ masked, now }) {
  const shown = masked?.filter(call => call.legs.some(leg => found(leg.domain, leg.party.number, leg.party.name)));
  return section("masked", "Masked calls", masked && h("span", { class: "quiet" }, `${count(masked.length)} masked`),
    table(shown?.slice(0, 100), call => call.legs[0].uuid, {
      Parties: call => call.legs.map(leg => h("div", {}, party(leg.party))), Domain: call => text(call.legs[0].domain),
      Recording: () => badge("masked"), "Call length": call => span(call.legs[0].created, now),
    }, masked ? nothing("No recording is masked.") : unknown));
}

const overview = data => [
  tiles(data), notices(data), plots(data), data.ha && failover(data),
  data.edge && [trunks(data), skippedRows(data), pbxs(data), relays(data), refusedSources(data), budgets(data), liveCalls(data), recentCalls(data), storedCalls()],
  data.freeswitch?.parking && parkingSlots(data), data.freeswitch?.recording && maskedCalls(data),
];

function showCall(call) {
  show(`${call.from || "Call"} → ${call.to}`, data => {
    call = [...data.recent.rows, ...data.live.rows].find(other => callKey(other) === callKey(call)) ?? call;
    return {
      callID: call.call_id,
      body: [
        facts({
          Caller: text(call.from_name), User: text(call.user), Trunk: callColumns.Trunk(call), PBX: text(call.pbx), Started: clock(call.started),
          State: call.outcome ? ending(call) : badge(call.state), "Call-ID": text(call.call_id), ...mediaFacts(call.media),
        }),
        callActions(call),
        table(call.attempts, () => undefined, {
          Attempt: attempt => text(attempt.address), Trunk: attempt => text(attempt.trunk),
          Result: attempt => text(why(attempt)),
        }),
      ],
    };
  });
}

function showTrunk(trunk) {
  show("Trunk " + trunk.name, data => {
    trunk = data.trunks.rows.find(other => other.name === trunk.name) ?? trunk;
    const { call_id, server, contact, expires, next_attempt } = trunk.registration ?? {};
    return {
      callID: call_id, last: 16, // a registration keeps its Call-ID for good
      body: [facts({
        Registration: registration(trunk), Server: text(server), Contact: text(contact), Expires: expires && clock(expires),
        "Next attempt": next_attempt && clock(next_attempt), Gateways: gateways(trunk), Use: limits(trunk),
      }), trunkActions(trunk)],
    };
  });
}
