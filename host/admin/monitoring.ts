import type { Context } from "../services/built-in.js";
import type { Exchange, Routes } from "./exchange.js";

/** What load balancers, Prometheus and the dashboard ask about the host itself. */
export function monitoringRoutes(context: Context, isReady: () => boolean): Routes {
  const { broker } = context;
  const status = (): string => {
    if (context.isClosing) return "stopping";
    if (!isReady()) return "starting";
    return broker.supervisor.pool.threads.length > 0 ? "ok" : "no-workers";
  };
  const health = (exchange: Exchange): void => exchange.sendJson({ status: status() }, status() === "ok" ? 200 : 503);
  const about = () => ({ status: status(), pid: process.pid, url: context.url ?? null });

  // Scrapes that overlap share one reading.
  let scraping: Promise<Buffer> | undefined;
  const metrics = async (exchange: Exchange): Promise<void> => {
    scraping ??= import("./metrics.js")
      .then(({ scrape }) => scrape(broker))
      .finally(() => {
        scraping = undefined;
      });
    exchange.send("text/plain; version=0.0.4; charset=utf-8", await scraping);
  };
  return {
    "GET /health": { access: "anyone", handle: health },
    "HEAD /health": { access: "anyone", handle: health },
    "GET /v1/host": { access: "operator", handle: (exchange) => exchange.sendJson(about()) },
    "GET /metrics": { access: "scraper", handle: metrics },
  };
}
