// Whether the owners of a tie describe it alike.

import { textColumn } from "./table.js";
import { badge, bullets, notice } from "./widgets.js";

const stopsRuns = (findings) => findings.some((finding) => finding.stops_runs);

/** A finding has no kind, since older areas would refuse the field. */
export const isAboutContract = ({ tie, message }) => tie == null && message.startsWith("The contract between");

export const isAboutTerms = (finding) => isAboutContract(finding) || (finding.tie == null && finding.message.includes("reserve zone"));

export function mismatchNotice(all) {
  const findings = all.filter((finding) => !isAboutTerms(finding));
  if (!findings.length) return null;
  const title = stopsRuns(findings) ? "A mismatch stops every run" : "Owners describe a tie line differently";
  return notice(stopsRuns(findings) ? "bad" : "warn", title, bullets(findings.map((finding) => finding.message)));
}

export function agreementColumns(findings) {
  const byTie = Map.groupBy(findings, (finding) => finding.tie);
  const verdict = ({ id }) => (!byTie.has(id) ? "Agree" : stopsRuns(byTie.get(id)) ? "Disagree" : "Differ");
  const tone = (tie) => ({ Disagree: "bad", Differ: "warn" })[verdict(tie)];
  return [
    textColumn("Next run", (tie) => (tie.in_service ? "In service" : "Out of service")),
    textColumn("Owners", verdict, { cell: (tie) => (tone(tie) ? badge(tone(tie), verdict(tie)) : verdict(tie)) }),
  ];
}
