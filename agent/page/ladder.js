// The SIP ladder: whoever sent the first message, then pbxmate, then every other peer.

function ladder(messages) {
  const peerOf = message => message.transport === "internal" ? "test call" : message.transport + ":" + message.remote;
  const peers = [...new Set(messages.map(peerOf))];
  const edge = messages[0].direction === "received" ? 1 : 0;
  peers.splice(edge, 0, "pbxmate");
  // Each peer has two columns after the time's, and its lifeline runs between them.
  const lifeline = i => 3 + 2 * i;

  const rung = message => {
    const peer = peers.indexOf(peerOf(message));
    const [from, to] = message.direction === "sent" ? [edge, peer] : [peer, edge];
    const status = parseInt(message.summary);
    const tone = status === 401 || status === 407 ? "warn" : status >= 400 ? "bad" : status >= 200 ? "good" : "";
    const offset = ((new Date(message.time) - new Date(messages[0].time)) / 1000).toFixed(3);
    return h("details", { key: message.time + message.direction },
      h("summary", { "aria-label": `${message.summary}, CSeq ${message.cseq}, from ${peers[from]} to ${peers[to]}, at ${offset} seconds` },
        h("time", { title: clock(message.time), style: { "grid-column": "1 / 3" } }, offset),
        peers.map((_, i) => h("span", { class: "lifeline", style: { "grid-column": lifeline(i) } })),
        h("span", { class: `arrow ${tone} ${from < to ? "right" : "left"}`, style: { "grid-column": `${lifeline(Math.min(from, to))} / ${lifeline(Math.max(from, to))}` } },
          text(message.summary), " ", note("CSeq " + message.cseq))),
      h("pre", {}, message.text));
  };

  return h("div", { class: "ladder", key: "ladder", style: { "--columns": 2 * peers.length } },
    h("div", { class: "peers" }, peers.map((peer, i) => h("bdi", { style: { "grid-column": `${lifeline(i) - 1} / span 2` } }, peer))),
    messages.map(rung));
}
