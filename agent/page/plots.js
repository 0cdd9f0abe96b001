// Small bar plots of the last hours, each with a bar for every ten minutes.

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// plot draws valueOf for each period, and heads it with the value for them all. A period without a value has no bar.
function plot(title, periods, valueOf, format, leastTop) {
  const sum = field => periods.reduce((total, period) => total + period[field], 0);
  const overall = valueOf({ calls: sum("calls"), answered: sum("answered"), set_ups: sum("set_ups"), set_up_seconds: sum("set_up_seconds") });
  const values = periods.map(valueOf), top = Math.max(leastTop, ...values.filter(Number.isFinite));
  const minute = period => new Date(period.start).toLocaleTimeString("en-GB", { timeStyle: "short" });

  const bars = values.flatMap((value, i) => {
    if (!Number.isFinite(value) || !periods[i].calls) return [];
    const height = Math.max(3, 100 * value / top);
    return svg("rect", { x: i + 0.1, y: 100 - height, width: 0.8, height }, svg("title", {}, `${minute(periods[i])}: ${format(value)}`));
  });

  return h("figure", { class: "tile plot", key: title },
    h("figcaption", {}, h("span", { class: "quiet" }, title), h("strong", {}, Number.isFinite(overall) ? format(overall) : "–")),
    svg("svg", { viewBox: `0 0 ${periods.length} 100`, preserveAspectRatio: "none", role: "img", "aria-label": title + ", for each ten minutes" }, ...bars),
    h("small", { class: "axis" }, h("span", {}, minute(periods[0])), h("span", {}, "full height is " + format(top)), h("span", {}, "now")));
}

const plots = ({ trend }) => trend && h("div", { id: "plots", class: "plots", key: "plots" },
  plot("Calls in 6 hours", trend, period => period.calls, count, 1),
  plot("Answered", trend, period => period.answered / period.calls, share => Math.round(100 * share) + "%", 1),
  plot("Set-up delay", trend, period => period.set_up_seconds / period.set_ups, seconds => seconds.toFixed(2) + " s", 1));
