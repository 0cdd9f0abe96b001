// The search of the stored call records. It runs only when asked, since it reads files.

const recordRows = 100;
let storedAnswer = {};

function recordQuery() {
  const query = Object.fromEntries(new FormData(byId("record-form")));
  for (const name of ["since", "until"]) query[name] &&= new Date(query[name]).toISOString(); // from this browser's zone
  return { ...query, number: query.number.trim(), trunk: query.trunk.trim() };
}

// withRecords shows that work is under way, and then what it returns or why it failed.
async function withRecords(work) {
  const waiting = storedAnswer = { rows: storedAnswer.rows, busy: true };
  draw();
  const answer = await work().catch(error => ({ problem: error.message }));
  if (storedAnswer === waiting) storedAnswer = answer;
  draw();
}

const findRecords = () => withRecords(async () => ({ rows: await (await request(withQuery("v1/call-records", { ...recordQuery(), limit: recordRows }))).json() }));
const exportRecords = () => withRecords(() => save("v1/call-records.csv", recordQuery(), "call-records.csv").then(() => ({ rows: storedAnswer.rows })));

function storedCalls() {
  const { rows, busy } = storedAnswer;
  const summary = busy ? "searching" : rows && (rows.length === recordRows ? `the newest ${recordRows}; the CSV has all` : `${rows.length} found`);
  return section("records", "Search the records", summary && h("span", { class: "quiet", role: "status" }, summary),
    h("form", { id: "record-form", key: "form" },
      field("Since", h("input", { name: "since", type: "datetime-local" })), field("Until", h("input", { name: "until", type: "datetime-local" })),
      field("Number", h("input", { name: "number" })), field("Trunk", h("input", { name: "trunk", autocapitalize: "off" })),
      field("Outcome", h("select", { name: "outcome" }, ["", "answered", "unanswered", "failed"].map(value => h("option", { value }, value || "any")))),
      h("div", { class: "buttons" }, h("button", { id: "find", act: findRecords }, "Search"), h("button", { id: "export", type: "button", act: exportRecords }, "Export CSV"))),
    storedAnswer.problem && problem(storedAnswer.problem),
    rows && table(rows, callKey, endedColumns, "No record matches.", showCall));
}
